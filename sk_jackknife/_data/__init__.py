"""Users' containers in, flat named vectors out."""
