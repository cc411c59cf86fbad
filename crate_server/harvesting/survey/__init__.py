"""Looking at a site before anything is stored: its folders, counts, types and sizes."""
