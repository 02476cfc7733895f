"""The fluid and the porous media, and further terms of their equations."""
