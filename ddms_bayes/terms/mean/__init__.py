"""The terms that ``mean=`` selects. `listing.MEANS` names them."""
