/** The whole peer worker as one text. The build defines the constant. */
declare const PEER_WORKER_SOURCE: string;

export default PEER_WORKER_SOURCE;
