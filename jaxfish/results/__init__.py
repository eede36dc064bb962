"""What a command says of a result: for each verb, `data` for JSON and `text` for a reader."""
