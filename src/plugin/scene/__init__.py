"""What is open in the scene, the record of what was matched, and undoable changes to both."""
