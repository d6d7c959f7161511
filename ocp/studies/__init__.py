"""One module for each public function: check the arguments, call the layers below, wrap the result."""
