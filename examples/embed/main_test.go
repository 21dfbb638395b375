package main

func Example() {
	main()
	// Output:
	// worker 0: 3000 dates
	// worker 1: 750 apples
	// worker 1: 1500 bread
	// worker 1: 2250 coffee
}
