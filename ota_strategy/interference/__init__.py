"""Interferers in a radio and in a planning problem. `channel_sim.interference` has their kinds."""
