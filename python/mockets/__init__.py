"""Messages over UDP, for links that are slow, lossy or often down."""
