package main

func Example() {
	main()
	// Output:
	// tick,instrument
	// 2,camera
	// 3,laser
	// 4,camera
	// 5,quake
	// 6,camera
	// 6,laser
}
