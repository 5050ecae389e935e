"""From a finished job to its destinations: `plan` and `notices` say what is owed, and a `courier` takes it there."""
