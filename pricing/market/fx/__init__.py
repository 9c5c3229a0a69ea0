"""How currency markets quote: pairs, forward points, and smiles by delta."""
