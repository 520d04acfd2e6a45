// Starts the history page. Each module wires its own part of the page as it loads.

import "./arrivals.js";
import "./detail.js";
import "./status.js";

import { setAddress } from "../api.js";
import { set, state } from "../store.js";
import { filtersInAddress } from "./filters.js";

Object.assign(state, {
  connection: "connecting", // or up, down, token, "no data", or failed with the server's message in `failure`
  failure: null,
  visits: [], // those that are shown, newest first
  arrivals: [], // those that wait to be shown
  isLoaded: false,
  isComplete: false, // there are no older visits
  opened: null, // the id of the visit in the larger view
  refusedPicture: null, // the id of the last visit whose picture the server would not give
  choices: {}, // the sources, labels and zones that occur in the history
  limits: [], // how long each running source keeps its visits
  storageWarning: null,
});

setAddress("token", null);
set({ filters: filtersInAddress() });
