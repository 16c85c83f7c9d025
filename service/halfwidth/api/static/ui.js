// The rendering library, and the controls that every view uses. Users' text only ever becomes text nodes.

import htm from "./vendor/htm.js";
import { h } from "./vendor/preact.js";

export { render } from "./vendor/preact.js";
export { useEffect, useLayoutEffect, useRef, useState } from "./vendor/hooks.js";
export const html = htm.bind(h);

// Each option is a value, or a value and its text.
export function Select({ label, options, onChoose, ...rest }) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return html`<label>${label}<select ...${rest} onChange=${(event) => onChoose(event.target.value)}>
    ${pairs.map(([value, text]) => html`<option key=${value} value=${value}>${text}</option>`)}
  </select></label>`;
}

export const Input = ({ label, onType, ...rest }) =>
  html`<label>${label}<input autocomplete="off" spellcheck=${false} ...${rest} onInput=${(event) => onType(event.target.value)} /></label>`;

export const Tag = ({ kind = "", children }) => html`<span class="tag ${kind}">${children}</span>`;

// The service's messages put names of fields in backticks.
export const Message = ({ text }) => text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? html`<code>${part}</code>` : part));

// At either end a button stays where the keyboard's focus is, which a disabled one would lose.
export function Pager({ ids, hasEarlier, hasLater, onTurn, children }) {
  const button = (id, text, isOpen, step) =>
    html`<button id=${id} aria-disabled=${!isOpen} onClick=${() => isOpen && onTurn(step)}>${text}</button>`;
  return html`<div class="pager">
    ${children}${(hasEarlier || hasLater) && [button(ids[0], "Previous", hasEarlier, -1), button(ids[1], "Next", hasLater, 1)]}
  </div>`;
}

// An interval on a scale from `low` to `high`.
export function Bar({ parameter: { estimate, lower, upper }, scale: [low, high] }) {
  const at = (value) => `${2 + (96 * (value - low)) / (high - low)}%`;
  return html`<svg aria-hidden="true">
    ${low < 0 && 0 < high && html`<line class="zero" x1=${at(0)} x2=${at(0)} y1="0" y2="100%" />`}
    ${lower !== null && html`<line class="interval" x1=${at(lower)} x2=${at(upper)} y1="50%" y2="50%" />
      <circle class="dot" cx=${at(estimate)} cy="50%" r="4" />`}
  </svg>`;
}
