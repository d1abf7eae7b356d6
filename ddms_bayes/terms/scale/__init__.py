"""The terms that ``scale=`` selects. `listing.SCALES` names them."""
