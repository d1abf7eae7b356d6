"""The terms that ``dist=`` selects. `listing.DISTRIBUTIONS` names them."""
