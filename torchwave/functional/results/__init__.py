"""What transforms return, and the sizes and checks that go with it."""
