"""The live view: a page that the device serves from a process of its own."""
