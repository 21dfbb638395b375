package hive

import "testing"

func TestOnlyWhatNoReaderTakesForAnotherTypeProvesText(t *testing.T) {
	for text, want := range map[string]bool{
		"north": true, "12b": true, "2024-01-01 morning": true, "東京": true,
		"007": false, "true": false, "2024-01-01": false, "": false,
		"１２":              false, // Polars takes any script's digits for a number, and then fails to read them.
		"2024-01-01 (BC)": false, // A date to DuckDB.
	} {
		if got := ProvesText(Escape(text)); got != want {
			t.Errorf("%q: got %t", text, got)
		}
	}
}
