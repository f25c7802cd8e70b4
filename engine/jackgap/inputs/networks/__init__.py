"""PyPSA networks: as a two-stage model of capacity and dispatch, and as a design for that model."""
