"""Pictures. Only this folder loads Matplotlib."""
