"""Cases from other models' folders."""
