"""Linear algebra on plain arrays. Nothing here knows of parameters, surrogates or models."""
