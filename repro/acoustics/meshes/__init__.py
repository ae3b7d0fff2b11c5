"""The way from a mesh file's cells to triangles."""
