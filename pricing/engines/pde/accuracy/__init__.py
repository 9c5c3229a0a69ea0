"""How fine a mesh each cell needs, and which cells need no solve of their own."""
