"""All that imports ChimeraX or Qt."""
