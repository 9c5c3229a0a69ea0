"""History and fixings, in any of the layouts that they are downloaded in, as one row a name and day."""
