"""The folders that the operator grants: reaching into them safely, and searching them."""
