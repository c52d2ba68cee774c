"""Problems and plans on disk."""
