"""General numerics on plain arrays. Nothing here knows of maps or molecules; import from the module that you need."""
