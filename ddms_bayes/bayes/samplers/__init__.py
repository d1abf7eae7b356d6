"""The samplers: tempering finds the modes, NUTS explores them, and jumps weigh them."""
