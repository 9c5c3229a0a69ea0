"""The labels whose headers name a term, as Averaging or Trigger Level do. A term is never ignored."""
