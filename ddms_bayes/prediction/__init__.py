"""What given parameters imply: probabilities, forecasts and simulations."""
