"""How barriers, lookbacks and cash at the hit each come down to integrals of touch chances."""
