"""Makes graded meshes with Gmsh."""
