"""The ways to run the one ServerApp and the one ClientApp."""
