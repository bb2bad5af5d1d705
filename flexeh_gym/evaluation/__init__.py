"""Playing policies, and scoring them against hindsight."""
