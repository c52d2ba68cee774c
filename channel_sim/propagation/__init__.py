"""How channels arise: random models, fading, walking users and estimation errors."""
