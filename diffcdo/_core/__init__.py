"""What every layer shares: errors, input checks, numerical settings, roots and tables."""
