package main

func Example() {
	main()
	// Output:
	// {"flight":1545,"origin":"EWR","temp":39,"time":5,"time_right":4}
	// {"flight":725,"origin":"JFK","temp":41,"time":7,"time_right":6}
}
