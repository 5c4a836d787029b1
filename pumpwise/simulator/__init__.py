"""Plant physics behind emulated PLCs."""
