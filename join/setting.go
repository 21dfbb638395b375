package join

import "fmt"

// A setting is the name under which an option is kept, and by which messages
// call it. Package internal/text/option says how they do.
type setting string

const (
	onSetting           setting = "on"
	timeSetting         setting = "time"
	howSetting          setting = "how"
	asOfSetting         setting = "asof"
	toleranceSetting    setting = "tolerance"
	betweenSetting      setting = "between"
	windowSetting       setting = "window"
	everySetting        setting = "every"
	nullsEqualSetting   setting = "nulls-equal"
	latenessSetting     setting = "lateness"
	lateOutputSetting   setting = "late-output"
	sourceColumnSetting setting = "source-column"
	strictSetting       setting = "strict"
	sortedSetting       setting = "sorted"
	windowZoneSetting   setting = "window-zone"
	lookupSetting       setting = "lookup"
	maxAheadSetting     setting = "max-ahead"
	unionSetting        setting = "union"
	inTurnSetting       setting = "in-turn"
)

func (s setting) String() string { return "`" + string(s) + "`" }

// is names the setting together with a value.
func (s setting) is(value fmt.Stringer) string { return "`" + string(s) + " " + value.String() + "`" }
