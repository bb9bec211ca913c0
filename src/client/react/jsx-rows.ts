import {
  Component,
  createElement,
  isValidElement,
  type ReactElement,
  type ReactNode,
  type RefObject,
  useEffect,
  useMemo,
  useState,
} from "react";
import type { RowRenderer } from "../element/inbox-element.ts";
import type { Row } from "../types.ts";

export type JsxRowRenderer<N extends Row> = (notification: N) => ReactElement | ReturnType<RowRenderer<N>>;

interface Drawn {
  row: Row;
  content: ReactElement;
  /** What the element holds in the content's place. It removes this when the row leaves. */
  marker: Node;
}

/** A row whose component throws shows its title, and does not take the app down. */
class RowBoundary extends Component<Drawn, { row?: Row; failed?: boolean }> {
  override state: { row?: Row; failed?: boolean } = {};

  static getDerivedStateFromProps({ row }: Drawn, state: { row?: Row }): object | null {
    return row === state.row ? null : { row, failed: false };
  }

  static getDerivedStateFromError(): object {
    return { failed: true };
  }

  override render(): ReactNode {
    const { row, content } = this.props;
    const fallback = row.pgbell_text?.title ?? row.type;
    return createElement("div", { slot: `row-${row.id}` }, this.state.failed ? fallback : content);
  }
}

/** JSX stays in the app's own tree, with its context and state, as children that the element slots into its rows. */
export function useJsxRows<N extends Row>(
  host: RefObject<HTMLElement | null>,
  render: JsxRowRenderer<N> | undefined,
): { renderRow: RowRenderer<N> | undefined; rows: ReactElement[] } {
  const [drawn, setDrawn] = useState<readonly Drawn[]>([]);
  const renderRow = useMemo(
    () =>
      render &&
      (((row) => {
        const content = render(row);
        if (!isValidElement(content)) return content;
        const marker = document.createTextNode("");
        setDrawn((all) => [...all.filter((one) => one.row.id !== row.id), { row, content, marker }]);
        return marker;
      }) as RowRenderer<N>),
    [render],
  );
  useEffect(() => {
    const isShown = ({ marker }: Drawn): boolean => marker.isConnected;
    const observer = new MutationObserver(() => setDrawn((all) => (all.every(isShown) ? all : all.filter(isShown))));
    if (host.current) observer.observe(host.current, { childList: true });
    return () => observer.disconnect();
  }, [host]);
  const inOrder = [...drawn].sort((a, b) => (a.row.id < b.row.id ? -1 : 1));
  // In a fixed order, since a node that React moves loses the focus.
  return { renderRow, rows: inOrder.map((one) => createElement(RowBoundary, { ...one, key: one.row.id })) };
}
