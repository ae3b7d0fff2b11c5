"""Users' files: matrices, tables of numbers and meshes, and the CSV files that the product writes."""
