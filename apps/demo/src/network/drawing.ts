/** Draws a graph in SVG, and lets d3-force place its nodes. The simulation runs only while something is moving. */

import {
  forceCollide,
  forceLink,
  forceManyBody,
  forceSimulation,
  forceX,
  forceY,
  type SimulationNodeDatum,
} from "d3-force";
import { setText } from "../shared/dom.ts";
import type { Graph, GraphEdge, GraphNode } from "./graph.ts";

const SVG = "http://www.w3.org/2000/svg";
/** Room for a label, in pixels. */
const MARGIN = 34;
/** Up to this width, the picture is upright. */
const NARROW = 520;
/** Where each kind is drawn to, along the longer side, from -1 to 1. */
const SIDES: Readonly<Record<GraphNode["kind"], number>> = { peer: -0.55, visitor: -0.2, bridge: 0, tor: 0.55 };
/** Lines between the same two nodes bend by different amounts, so that none hides another. */
const BENDS: Readonly<Record<GraphEdge["kind"], number>> = { link: 0, tor: 9, peer: -9 };

interface Body extends SimulationNodeDatum {
  readonly id: string;
  readonly kind: GraphNode["kind"];
  readonly group: SVGElement;
  readonly label: SVGElement;
  readonly cost: SVGElement;
}

function shape(tag: string, attributes: Readonly<Record<string, string | number>>, ...children: Node[]): SVGElement {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

function bodyOf({ id, kind }: GraphNode): Body {
  const isRelay = kind === "tor" || kind === "peer";
  const half = isRelay ? 8 : 11;
  const mark = shape("rect", { x: -half, y: -half, width: 2 * half, height: 2 * half, rx: isRelay ? half : 5 });
  const label = shape("text", { y: half + 14 });
  const cost = shape("text", { y: -half - 6, class: "cost" });
  return { id, kind, label, cost, group: shape("g", { class: `node ${kind}` }, mark, label, cost) };
}

export class Drawing {
  readonly #holder: HTMLElement;
  readonly #edgeLayer = shape("g", {});
  readonly #nodeLayer = shape("g", {});
  readonly #svg = shape("svg", { role: "img" }, this.#edgeLayer, this.#nodeLayer);
  readonly #simulation = forceSimulation<Body>().stop().alphaDecay(0.05);
  #bodies = new Map<string, Body>();
  #edges: (GraphEdge & { path: SVGElement })[] = [];
  #layout = "";
  #reach = { x: 0, y: 0 };

  constructor(holder: HTMLElement) {
    this.#holder = holder;
    this.#simulation.on("tick", () => this.#place());
    holder.append(this.#svg);
  }

  show({ nodes, edges }: Graph): void {
    this.#bodies = new Map(
      nodes.map((node) => {
        const body = this.#bodies.get(node.id) ?? bodyOf(node);
        setText(body.label, node.name);
        setText(body.cost, node.cost ?? "");
        return [node.id, body];
      }),
    );
    this.#edges = edges.map((edge) => ({ ...edge, path: shape("path", { class: edge.kind }) }));
    this.#nodeLayer.replaceChildren(...[...this.#bodies.values()].map(({ group }) => group));
    this.#edgeLayer.replaceChildren(...this.#edges.map(({ path }) => path));
    this.#svg.ariaLabel = `${nodes.length} nodes and their links. The same follows as text.`;

    const width = this.#holder.clientWidth;
    const links = edges.filter(({ kind }) => kind === "link");
    const layout = JSON.stringify([width, [...this.#bodies.keys()], links]);
    if (layout !== this.#layout) this.#arrange(width, links);
    this.#layout = layout;
    this.#place();
  }

  /** Ends any motion at once, where it would have come to rest. */
  settle(): void {
    const simulation = this.#simulation.stop();
    while (simulation.alpha() >= simulation.alphaMin()) simulation.tick();
    this.#place();
  }

  #arrange(width: number, links: readonly GraphEdge[]): void {
    const height = width > NARROW ? 500 : 600;
    const isWide = width > NARROW;
    const reach = { x: width / 2 - MARGIN, y: height / 2 - MARGIN };
    const isNewSize = reach.x !== this.#reach.x;
    const springs = links.map(({ from, to }) => ({ source: from, target: to }));
    this.#reach = reach;
    this.#svg.setAttribute("viewBox", `${-width / 2} ${-height / 2} ${width} ${height}`);
    this.#simulation
      .force("links", null)
      .nodes([...this.#bodies.values()])
      .force(
        "links",
        forceLink<Body, (typeof springs)[number]>(springs)
          .id(({ id }) => id)
          .distance(150)
          .strength(0.03),
      )
      .force("charge", forceManyBody().strength(-width * 0.55))
      .force("apart", forceCollide(isWide ? 1.4 * MARGIN : MARGIN))
      .force("x", forceX<Body>(({ kind }) => (isWide ? SIDES[kind] * reach.x : 0)).strength(isWide ? 0.2 : 0.1))
      .force("y", forceY<Body>(({ kind }) => (isWide ? 0 : SIDES[kind] * reach.y)).strength(isWide ? 0.11 : 0.25))
      .force("walls", () => {
        for (const body of this.#bodies.values()) [body.x, body.y] = this.#at(body.id);
      })
      .alpha(isNewSize ? 1 : 0.3);
    if (isNewSize || matchMedia("(prefers-reduced-motion: reduce)").matches) this.settle();
    else this.#simulation.restart();
  }

  #at(id: string): [x: number, y: number] {
    const { x = 0, y = 0 } = this.#bodies.get(id) ?? {};
    const within = (value: number, reach: number): number => Math.max(-reach, Math.min(reach, value));
    return [within(x, this.#reach.x), within(y, this.#reach.y)];
  }

  #place(): void {
    for (const { id, group } of this.#bodies.values()) group.setAttribute("transform", `translate(${this.#at(id)})`);
    for (const { from, to, kind, path } of this.#edges) {
      const [[x1, y1], [x2, y2]] = [this.#at(from), this.#at(to)];
      const bend = (2 * BENDS[kind]) / (Math.hypot(x2 - x1, y2 - y1) || 1);
      const control = [(x1 + x2) / 2 + (y1 - y2) * bend, (y1 + y2) / 2 + (x2 - x1) * bend];
      path.setAttribute("d", `M${x1},${y1}Q${control} ${x2},${y2}`);
    }
  }
}
