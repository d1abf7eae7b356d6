"""The parts of a model, a file each, and the list that makes one model of them."""
