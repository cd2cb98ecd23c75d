"""From a user's table to a `Sample`. All checking of data happens here, once."""
