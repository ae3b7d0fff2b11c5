"""From a scene to a checked model of its band."""
