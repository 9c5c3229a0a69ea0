"""The tables of touch and survival chances. Each is simulated once for a schedule, and then cached."""
