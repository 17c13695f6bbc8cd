"""Sand and mud: bed load, suspended load, and the bed that they are taken from."""
