"""Work on a package that makes no snapshot: withdrawal, reports, and copying history in and out."""
