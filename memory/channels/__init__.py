"""What has come in and gone out on the chat channels, and who may use them."""
