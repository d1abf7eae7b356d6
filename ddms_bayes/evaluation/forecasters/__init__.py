"""What a backtest needs of a model, and DDMS models in that form."""
