package files

import (
	"fmt"
	"strings"
)

// A table is a Parquet file that DuckDB writes with zstd from a query.
type table struct {
	name string
	// query has DATA in place of the folder of the public files, if it needs them.
	query string
}

func (t table) isPublic() bool { return strings.Contains(t.query, "DATA") }

// tenYears repeats a year of rows, each copy 366 days after the last.
func tenYears(name, source string) table {
	return table{name, "SELECT t.* REPLACE (time + to_hours(24 * 366 * year) AS time) FROM " + source + " t, range(10) years(year) ORDER BY ALL"}
}

var (
	flights = tenYears("flights", "read_parquet(DATA || '/flights.parquet')")
	weather = tenYears("weather", "read_csv(DATA || '/weather-*.csv', nullstr = 'NA', sample_size = -1)")
)

// random is an expression of the row number i that is evenly spread below n.
func random(salt int, n int64) string { return fmt.Sprintf("(hash(i, %d) %% %d)::BIGINT", salt, n) }

func generated(name string, rows int, columns ...string) table {
	return table{name, fmt.Sprintf("SELECT i AS id, %s FROM range(%d) numbers(i)", strings.Join(columns, ", "), rows)}
}

func numbered(n int, column func(k int) string) []string {
	columns := make([]string, n)
	for k := range columns {
		columns[k] = fmt.Sprintf("%s AS c%d", column(k), k)
	}
	return columns
}

func textColumns() []string {
	return []string{
		"md5(i::VARCHAR) AS digest",
		"'https://example.org/' || " + random(1, 50) + " || '/items/' || " + random(2, 1e6) + " AS url",
		"'agent/' || " + random(3, 300) + " || ' (compatible; build ' || " + random(3, 300) + " * 7 || ')' AS agent",
		"array_to_string(['w' || (pow(hash(i, k) % 1000, 2) // 200)::BIGINT FOR k IN range(3 + " + random(4, 12) + ")], ' ') AS message",
	}
}

// tables returns flights, and generated tables of other kinds.
func tables() []table {
	return []table{
		flights,
		generated("wide", 60_000, numbered(400, func(k int) string {
			return []string{
				random(k, []int64{10, 100, 1000, 10_000, 100_000}[k%5]), random(k, 100_000) + " / 100",
				"'state-' || " + random(k, 40), fmt.Sprintf("i * %d + %s", k, random(k, 7)),
			}[k%4]
		})...),
		generated("text", 1_000_000, textColumns()...),
		generated("floats", 2_000_000, numbered(6, func(k int) string {
			return fmt.Sprintf("sin(i / %d) + %s / 1e13", 100*(k+1), random(k, 1e12))
		})...),
		generated("nulls", 3_000_000, numbered(18, func(k int) string {
			value := []string{random(k+50, 100_000), random(k+50, 10_000) + " / 10", "'code-' || " + random(k+50, 500)}[k/3%3]
			return fmt.Sprintf("CASE WHEN %s < %d THEN %s END", random(k, 100), []int{1, 5, 20}[k%3], value)
		})...),
		generated("nested", 1_500_000,
			"{name: 'device-' || "+random(1, 2000)+", place: {x: "+random(2, 3600)+" / 10, y: "+random(3, 1800)+" / 10}} AS device",
			"[(hash(i, k) % 4096)::INT FOR k IN range("+random(4, 8)+")] AS samples",
			"CASE WHEN "+random(5, 4)+" > 0 THEN MAP {'unit': 'u' || "+random(6, 9)+", 'site': 's' || "+random(7, 70)+"} END AS tags"),
	}
}
