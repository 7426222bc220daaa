"""The method as Harpaz and Shkolnisky published it, with its errors corrected."""
