"""The statistician's side of a coordinator: submit, follow and cancel. Private."""
