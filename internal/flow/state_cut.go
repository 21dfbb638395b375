package flow

import (
	"context"
	"errors"

	"github.com/braid-fabric/braid/connector"
)

// Gaps is the kind of event by which an operator says that one of its inputs
// was cut. The rows that follow are still in order, but others may be missing
// between them, so the next operator must conclude nothing from their absence.
// Whatever stands between two operators passes it on. Connectors do not know it.
const Gaps connector.Kind = 128

// Abandoned reports whether the context of a call of Next has ended because the
// result of Records was released. Nobody then wants the rows that remain.
func Abandoned(ctx context.Context) bool { return errors.Is(context.Cause(ctx), errReleased) }
